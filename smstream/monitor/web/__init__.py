"""The web page. Bokeh draws in the browser, which polls a small server that keeps no sessions."""
