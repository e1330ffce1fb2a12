"""What a window needs, without Qt: work on other threads, and state that the window reads when it draws."""
