"""The `probe` command."""

import json
from collections.abc import Iterator
from typing import Annotated, Any

from typer import Argument, Option

from taichi_render.cli import options
from taichi_render.cli.messages import plain

_LABEL_WIDTH = 12


def probe(
    scene: options.SceneName,
    x: Annotated[int, Argument(metavar="X", help="The pixel's column, from 0 at the left.")],
    y: Annotated[int, Argument(metavar="Y", help="Its row, from 0 at the top.")],
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
    size: options.Size = None,
    bounces: options.Bounces = None,
    integrator: options.IntegratorName = None,
    seed: options.Seed = None,
    assignments: options.Assignments = None,
    env: options.EnvironmentFile = None,
    up: options.Up = None,
    defines: options.Defines = None,
    backend: options.Backend = "auto",
    threads: options.Threads = None,
) -> None:
    """Show how a classic integrator works out one pixel: N, L, V, each term and each ray."""
    overrides = options.overrides_from(
        assignments, size, env, up, bounces=bounces, integrator=integrator, seed=seed
    )
    prepared = options.open_scene(scene, overrides, defines)
    from taichi_render.runtime.integrators.pixel_probe import probe_pixel  # imports Taichi

    report = probe_pixel(prepared, x, y, backend, threads)
    print(json.dumps(report, indent=2) if as_json else plain("\n".join(describe(report))))


def describe(report: dict[str, Any]) -> Iterator[str]:
    x, y = report["pixel"]
    yield f"pixel ({x}, {y}) under {report['integrator']}: {_numbers(report['color'])}, linear RGB"
    if report["integrator"] == "distributed":
        yield "This is one random sample; --seed gives another."
    yield from _ray_lines(report["ray"])


def _numbers(values: list[float]) -> str:
    return "(" + ", ".join(f"{round(value, 5) + 0.0:.5f}" for value in values) + ")"


def _row(label: str, values: list[float], remark: str = "") -> str:
    return f"{label:<{_LABEL_WIDTH}}{_numbers(values)}  {remark}".rstrip()


def _indented(lines: Iterator[str]) -> Iterator[str]:
    return (f"    {line}" for line in lines)


def _ray_lines(ray: dict[str, Any]) -> Iterator[str]:
    title = ray["kind"].replace("_", "-") + " ray"
    if "factor" in ray:
        title += f" × {_numbers(ray['factor'])}"
    if "color" not in ray:
        yield f"{title}: too faint to trace"
        return
    yield title
    yield from _indented(_finding_lines(ray))


def _finding_lines(ray: dict[str, Any]) -> Iterator[str]:
    yield _row("from", ray["origin"])
    yield _row("along", ray["direction"])
    if (hit := ray["hit"]) is None:
        yield _row("color", ray["color"], "it misses, and sees the environment")
        return
    what = hit["object"] + (f" '{hit['name']}'" if hit["name"] else "")
    what += f", triangle {hit['triangle']}" if hit["triangle"] is not None else ""
    what += f", material '{hit['material']}'" if hit["material"] else ""
    side = "front" if hit["front"] else "back"
    yield f"{'hits':<{_LABEL_WIDTH}}{what}, from the {side}, at t = {hit['distance']:.5f}"
    yield _row("P", hit["position"])
    yield from _lighting_lines(ray)
    yield _row("local", ray["local"])
    for child in ray["rays"]:
        yield from _ray_lines(child)
    if ray["unabsorbed"] != [1, 1, 1]:
        yield _row("unabsorbed", ray["unabsorbed"], "Beer's law along this ray")
    yield _row("color", ray["color"])


def _lighting_lines(ray: dict[str, Any]) -> Iterator[str]:
    sites = ray["sites"]
    marks = [str(number + 1) for number in range(len(sites))] if len(sites) > 1 else [""]
    for mark, site in zip(marks, sites, strict=False):
        if site["position"] != ray["hit"]["position"]:
            yield _row(f"lit at P{mark}", site["position"], f"weight {site['weight']:.5f}")
        yield _row(f"N{mark}", site["normal"])
        yield _row(f"V{mark}", site["to_viewer"])
    if any(ray["emission"]):
        yield _row("emission", ray["emission"])
    if "ambient" in ray:
        remark = f"f = {ray['unoccluded']:.5f}" if ray["unoccluded"] != 1 else ""
        yield _row("ambient", ray["ambient"], remark)
    for light in ray["lights"]:
        yield light["name"]
        yield from _indented(_light_lines(light, sites, marks))


def _light_lines(
    light: dict[str, Any], sites: list[dict[str, Any]], marks: list[str]
) -> Iterator[str]:
    for mark, site, arrival in zip(marks, sites, light["sites"], strict=True):
        cosine = sum(n * w for n, w in zip(site["normal"], arrival["to_light"], strict=True))
        yield _row(f"L{mark}", arrival["to_light"], f"N·L = {cosine:.5f}")
        yield _row(f"strength{mark}", arrival["strength"])
        if "F" in arrival:
            yield _row(f"F{mark}", arrival["F"], f"D = {arrival['D']:.5f}, G = {arrival['G']:.5f}")
    if light["visibility"] is not None:
        yield _row("visibility", light["visibility"])
    for term in ("ambient", "diffuse", "specular"):
        yield _row(term, light[term])
