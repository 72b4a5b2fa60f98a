"""A judged loop that can show itself. Matplotlib is imported only when it does."""

from lpvdfk._files import PathLike
from lpvdfk.controller.controller import Controller
from lpvdfk.results.judged import JudgedLoop


class ReportedLoop(JudgedLoop):
    """What the results of `design` and of `check` share."""

    def save_report(self, path: PathLike, present: Controller | None = None) -> None:
        """Write one HTML page to ``path``, whole or not at all, for whoever must approve the loop.

        It leads with the verdict, the present loop against this one, and the responses to a step
        and a load. The operating points and the model's fit follow, and the formula comes after
        the plots. The page needs no other file, no network and no script. Writing it needs no
        display, and is safe from several threads.

        Parameters
        ----------
        path : path
        present : Controller, optional
            The controller that runs today, such as a `pid_controller`. For a design it is by
            default estimated from the record, if that has the set-point.
        """
        from lpvdfk.report.page import save_report

        save_report(self, path, present)

    def _repr_html_(self) -> str:
        from lpvdfk.report.summary import notebook_html

        return notebook_html(self)
