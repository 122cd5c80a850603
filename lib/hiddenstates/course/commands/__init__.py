"""What the `hiddenstates` command does, apart from grading."""
