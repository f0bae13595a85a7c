"""Commands that complete an install."""
