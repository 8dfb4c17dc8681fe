"""The two methods for nearest-neighbour walks that are accurate in every entry."""
