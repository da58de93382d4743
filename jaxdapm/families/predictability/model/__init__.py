"""What users build."""
