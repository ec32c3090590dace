"""What every fit over ordered states offers."""
