"""What is done before and after a method, and the pipeline that runs it all in order."""
