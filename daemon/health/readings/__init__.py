"""From what the processes post and the files hold to the value of each metric."""
