"""What only the files of earlier releases need. It is imported only when such a file is read."""
