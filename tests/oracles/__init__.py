"""Reference solvers and models that share no code with the library. The tests and the benchmarks both use them."""
