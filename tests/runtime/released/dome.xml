<scene version="3.0.0">
    <emitter type="constant"/>
    <shape type="obj"><string name="filename" value="dome.obj"/></shape>
</scene>
