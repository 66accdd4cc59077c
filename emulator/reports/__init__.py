"""`meshmend report`: an HTML page and figures from the folder of a run or a sweep."""
