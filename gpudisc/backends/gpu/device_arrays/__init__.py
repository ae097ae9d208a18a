"""CuPy's arrays, with the operations that the engine uses run by our own kernels, in cuda_kernels/arrays.cu.

CuPy compiles a kernel for each operation and mix of types, which costs a first job half a minute. It still
owns the memory, the views, the sorts and the running sums, and whatever is not defined here falls to it.
"""
