"""What is kept on disk, and how damage to it is found."""
