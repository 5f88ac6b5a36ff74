"""What tests need in order to run on Windows too."""

import shutil
import sys
from pathlib import Path

WINDOWS = sys.platform == "win32"


def find_bash(windows=WINDOWS):
    """Its full path, or None. On Windows that is Git's, as the bare name finds the stub of WSL."""
    if not windows:
        return shutil.which("bash")
    git = shutil.which("git")
    folders = Path(git).parents[:3] if git else ()  # git.exe is in cmd, bin or mingw64/bin
    return next((str(bash) for folder in folders if (bash := folder / "bin" / "bash.exe").exists()), None)


def copy_files_named(text, source, folder):
    """Copy those that the text names. A symbolic link would need special rights on Windows."""
    for file in Path(source).iterdir():
        if file.is_file() and file.name in text and not (Path(folder) / file.name).exists():
            shutil.copyfile(file, Path(folder) / file.name)
