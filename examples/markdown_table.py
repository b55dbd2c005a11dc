"""Printing for the scripts whose output the manual quotes."""


def show(title, header, rows):
    print(f"\n### {title}\n")
    print("| " + " | ".join(map(str, header)) + " |")
    print("|" + "---|" * len(header))
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
