import os
import runpy
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from setuptools import setup
from setuptools.command.build_ext import build_ext
from setuptools.command.build_py import build_py


class ParallelBuild(build_ext):
    """setuptools compiles one extension's files in turn, and each vector path takes seconds."""

    def get_libraries(self, extension):
        """setuptools would tie MinGW's build to one version of Python."""
        if self.compiler.compiler_type == "mingw32":
            return ["python3"]
        return super().get_libraries(extension)

    def build_extension(self, extension):
        compile_in_turn = self.compiler.compile

        def compile_at_once(sources, **options):
            with ThreadPoolExecutor(os.cpu_count()) as pool:
                batches = pool.map(lambda source: compile_in_turn([source], **options), sources)
                return [name for batch in batches for name in batch]

        kind, build = self.compiler.compiler_type, runpy.run_path("csrc/build_ffi.py")
        extension.extra_compile_args = build["COMPILE_FLAGS"][kind]
        extension.extra_link_args = build["LINK_FLAGS"][kind]
        if kind == "unix":
            self.compiler.compile = compile_at_once
        super().build_extension(extension)


class BuildWithCore(build_py):
    """`pyclass export` needs the core's sources, which live outside the package."""

    def run(self):
        super().run()
        for source in [Path("csrc/pyclass.h"), *Path("csrc/core").rglob("*.[ch]")]:
            target = Path(self.build_lib, "pyclass/export", source)
            self.mkpath(str(target.parent))
            self.copy_file(str(source), str(target))


setup(
    cffi_modules=["csrc/build_ffi.py:builder"],
    cmdclass={"build_ext": ParallelBuild, "build_py": BuildWithCore},
    options={"bdist_wheel": {"py_limited_api": "cp310"}},
)
