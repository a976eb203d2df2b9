"""What all models from R share: calls, model frames, families and the check of a likelihood."""
