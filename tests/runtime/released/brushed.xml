<scene version="3.0.0">
  <emitter type="constant"/>
  <shape type="sphere">
    <bsdf type="roughconductor">
      <float name="alpha_u" value="0.1"/>
      <float name="alpha_v" value="0.4"/>
    </bsdf>
  </shape>
</scene>
