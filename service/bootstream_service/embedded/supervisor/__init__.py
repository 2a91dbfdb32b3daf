"""The process that runs the embedded server for as long as any command uses it.

It starts quickly and stays small, because it imports neither `bootstream_service` nor any installed
package. So these modules use only the standard library and relative imports.
"""
