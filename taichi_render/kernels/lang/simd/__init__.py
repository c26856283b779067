"""Running ordinary kernel code on many inputs at once, one in each lane of the CPU's vectors.

One input is often a long chain of dependent steps, on which a processor mostly waits. This package
compiles the same `ti.func`s that a GPU runs so that every scalar becomes a vector of WIDTH lanes,
as ISPC does (Pharr and Mark, 2012). Those functions need not import it, but must keep to what
`interpreter` knows. Only the code that deals out work to lanes calls it.

- `values`: scalars and small vectors whose lanes differ, and their arithmetic
- `flow`: branches and loops, as masks of the lanes that take them
- `memory`: loading from arrays at a different index in each lane
- `functions`: exp, log and atan2, which Taichi has only for one number at a time
- `routines`: operations that Taichi can only spell lane by lane
- `outlining`: compiling a long function once, and not at each call
- `banks`: keeping the state of several groups of lanes
- `interpreter`: walks a function's source in place of Taichi
- `program`: the way in, and the way back out for code that is better run lane by lane
"""
