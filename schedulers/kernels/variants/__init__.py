"""How a user's `coefficients` reach the kernels.

The method is called once, with stand-ins for its arrays that record each NumPy operation
(`tracing.py`). The record is a short program, which the kernels run in every iteration
(`program.py`). So no variant needs machine code of its own.

During that call the method can change nothing, and all that it reads is noted (`watching.py`). The
program serves for as long as those values stay the same (`translation.py`). The floats in `self`
may even change, since the program reads them in each slot (`options.py`).
"""
