"""The command line with no pictures in its report, as they take longer to draw than a test's run to train."""

from uavfl.cli import main
from uavfl.reporting import page


def leave_out_figures(patch=setattr):
    patch(page, "_save_figures", lambda *_: {})


if __name__ == "__main__":
    leave_out_figures()
    main()
