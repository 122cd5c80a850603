"""What is made from the chapters besides their pages: plain notebooks, slides and selections."""
