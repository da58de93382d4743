"""jaxdapm beside its peers. Importing this tunes the process as the command line does."""

from jaxdapm.cli.tuning import tune_process

tune_process()
