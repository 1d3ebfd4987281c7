"""The paper's experiments and the verification studies, written against the public interface."""
