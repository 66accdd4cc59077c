"""The pages of the JSON documents that `meshmend advise` and `meshmend durability` print."""
