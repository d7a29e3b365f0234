"""The parts of the protocol section and of its appendix."""
