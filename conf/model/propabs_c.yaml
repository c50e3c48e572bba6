# SmoothProPABS as propabs export --format c writes it. It needs a C compiler.
name: propabs_c
_target_: propabs.models.CExport
