"""A Griffe extension that puts a heading over the example of a short docstring, or Markdown would show a quote."""

from griffe import Extension

HEADING = "Examples\n--------\n"


class HeadExamples(Extension):
    def on_instance(self, *, obj, **_):
        if obj.docstring and HEADING not in obj.docstring.value:
            obj.docstring.value = obj.docstring.value.replace("\n\n>>> ", f"\n\n{HEADING}>>> ", 1)
