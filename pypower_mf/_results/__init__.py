"""From a solved operating point to the results dict."""
