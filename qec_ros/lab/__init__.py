"""The paper's figures and the benchmarks. Nothing else imports these until they are asked for."""
