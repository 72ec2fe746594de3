"""Tables, pages and plots of plain pandas objects. Whatever a user named stays text in each of them."""
