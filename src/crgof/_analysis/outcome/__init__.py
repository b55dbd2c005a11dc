"""From the search to its answer: the finalists, survival, the check of the winner, and the words for them."""
