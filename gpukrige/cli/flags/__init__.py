"""The flags, in groups that the commands share. Nothing heavy is imported, so help is quick.

A flag has the name of the Python argument that it sets, and of its key in a job file.
"""

from gpukrige.cli.flags.declare import NUMBER_LISTS as NUMBER_LISTS
from gpukrige.cli.flags.declare import given as given
from gpukrige.cli.flags.method import Blocks as Blocks
from gpukrige.cli.flags.method import Formula as Formula
from gpukrige.cli.flags.method import MethodChoice as MethodChoice
from gpukrige.cli.flags.method import ModelChoice as ModelChoice
from gpukrige.cli.flags.method import Neighbors as Neighbors
from gpukrige.cli.flags.method import Place as Place
from gpukrige.cli.flags.method import Products as Products
from gpukrige.cli.flags.method import Realizing as Realizing
from gpukrige.cli.flags.method import Totals as Totals
from gpukrige.cli.flags.reading import Columns as Columns
from gpukrige.cli.flags.reading import TableFormat as TableFormat
from gpukrige.cli.flags.reports import Fit as Fit
from gpukrige.cli.flags.reports import Folds as Folds
from gpukrige.cli.flags.reports import Lags as Lags
from gpukrige.cli.flags.reports import Machine as Machine
from gpukrige.cli.flags.reports import Picture as Picture
from gpukrige.cli.flags.reports import Report as Report
from gpukrige.cli.flags.reports import State as State
from gpukrige.cli.flags.writing import Repair as Repair
from gpukrige.cli.flags.writing import Storage as Storage
from gpukrige.cli.flags.writing import Writing as Writing
