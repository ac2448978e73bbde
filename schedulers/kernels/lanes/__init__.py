"""The compiled vector code for several streams a cell, and for the search on any link."""
