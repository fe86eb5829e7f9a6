"""The parts of a stirred vessel: its liquid, its jacket, and a first guess at its reactions."""
