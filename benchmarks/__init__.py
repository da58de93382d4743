"""jaxdapm beside its peers. Importing this prepares the process as any model does."""

from jaxdapm.inference.runtime.process import prepare

prepare()
