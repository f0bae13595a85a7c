"""The web page. Bokeh draws in the browser, which polls a small, stateless server."""
