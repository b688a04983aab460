"""`--save-choices`. The file names its job's output, by which that job knows it when it goes on."""

from gpukrige.cli.output.reports import announce
from gpukrige.io.staging import OutputFile
from gpukrige.methods.method import Method
from gpukrige.model import choices


def save_choices(method: Method, path: str | None, output: str | None = None) -> None:
    if path is not None:
        notes = {} if output is None else {"output": OutputFile(path).href_of(output)}
        choices.save_choices(method.fitted.model, path, **notes)
        announce(path)


def holds_choices_for(path: str | None, output: str) -> bool:
    if path is None:
        return False
    file = OutputFile(path)
    record = file.record()
    return (record.get("format"), record.get("output")) == (choices.FILE.name, file.href_of(output))
