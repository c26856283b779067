"""Renders an exported scene with Blender's Cycles. It runs under a Python that has `bpy`.

Usage: cycles_script.py SCENE.npz RESULT.npz
"""

import sys
import time
from pathlib import Path

import bpy
import numpy as np
from mathutils import Matrix


def add_material(mesh, color, emission):
    material = bpy.data.materials.new("material")
    nodes, link = material.node_tree.nodes, material.node_tree.links.new
    kinds = ("BsdfDiffuse", "Emission", "NewGeometry", "Math", "AddShader")
    diffuse, glow, geometry, is_front, both = (nodes.new(f"ShaderNode{kind}") for kind in kinds)
    diffuse.inputs["Color"].default_value = (*color, 1)
    surface = diffuse
    if emission.any():
        glow.inputs["Color"].default_value = (*emission, 1)
        is_front.operation, is_front.inputs[0].default_value = "SUBTRACT", 1
        link(geometry.outputs["Backfacing"], is_front.inputs[1])
        link(is_front.outputs[0], glow.inputs["Strength"])
        link(diffuse.outputs[0], both.inputs[0])
        link(glow.outputs[0], both.inputs[1])
        surface, material.cycles.emission_sampling = both, "FRONT"
    link(surface.outputs[0], nodes["Material Output"].inputs["Surface"])
    mesh.materials.append(material)


def build(data):
    bpy.ops.wm.read_factory_settings(use_empty=True)
    scene, mesh = bpy.context.scene, bpy.data.meshes.new("all")
    mesh.from_pydata(data["positions"].tolist(), [], data["faces"].tolist())
    for color, emission in zip(data["colors"], data["emissions"], strict=True):
        add_material(mesh, color, emission)
    mesh.polygons.foreach_set("material_index", data["face_materials"])
    mesh.polygons.foreach_set("use_smooth", data["smooth"])
    scene.collection.objects.link(bpy.data.objects.new("all", mesh))

    lens = bpy.data.cameras.new("camera")
    lens.sensor_fit, lens.angle_y = "VERTICAL", float(data["fov"])
    scene.camera = bpy.data.objects.new("camera", lens)
    scene.camera.matrix_world = Matrix(data["world_from_camera"].tolist())
    scene.collection.objects.link(scene.camera)

    render, cycles = scene.render, scene.cycles
    render.engine, render.use_persistent_data = "CYCLES", True
    render.resolution_x, render.resolution_y = map(int, data["size"])
    render.threads_mode, render.threads = "FIXED", int(data["threads"])
    render.image_settings.file_format = "OPEN_EXR"
    cycles.use_adaptive_sampling = cycles.use_denoising = False
    cycles.samples, cycles.pixel_filter_type = int(data["spp"]), "BOX"
    cycles.max_bounces = cycles.diffuse_bounces = int(data["bounces"]) - 1
    cycles.min_light_bounces = int(data["roulette_start"]) - 1
    cycles.sample_clamp_indirect = cycles.light_sampling_threshold = 0
    return scene


def main():
    data, result = np.load(sys.argv[1]), Path(sys.argv[2])
    scene, images, times = build(data), [], []
    scene.render.filepath = str(result.with_suffix(".exr"))
    for seed in range(int(data["runs"]) + 1):
        scene.cycles.seed = seed
        began = time.perf_counter()
        bpy.ops.render.render(write_still=True)
        times.append(time.perf_counter() - began)
        pixels = np.array(bpy.data.images.load(scene.render.filepath).pixels)
        images.append(pixels.reshape(*data["size"][::-1], 4)[::-1, :, :3])
    np.savez(result, images=images[1:], times=times[1:])  # the first also built the tree


if __name__ == "__main__":
    main()
