# Your own: set problem.source=file.py:name; other problem.KEYs are its arguments
name: custom
source: null  # file.py:name or module:name
integers: []  # the integer columns of a pymoo problem that has only xl and xu
