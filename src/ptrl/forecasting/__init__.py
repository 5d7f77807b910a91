"""What a site that runs without a break expects of the coming hours."""
