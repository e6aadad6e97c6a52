from bayes_epi.cli import program

if __name__ == "__main__":
    raise SystemExit(program())
