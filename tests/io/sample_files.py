"""One small study in every form that crgof reads, and what the tests of the readers share."""

import crgof

ROWS = [("0110", 12), ("1011", 3), ("0001", 40), ("1000", 25), ("1101", 1), ("0011", 7)]
FORMS = {
    "a.inp": "/* a\ncomment; */\n" + "".join(f"{ch} {n};\n" for ch, n in ROWS),
    "inp.txt": "".join(f"{ch}\t{n} ;\n" for ch, n in ROWS),
    "headed.txt": "H: S:\n" + "".join(f"{ch} {n}\n" for ch, n in ROWS),
    "spaced.txt": "H: H: H: H: S:\n/* note */\n" + "".join(f"{' '.join(ch)} {n}\n" for ch, n in ROWS),
    "strings.csv": '"CH","N"\n' + "".join(f'"{ch}",{n}\n' for ch, n in ROWS),
    "bare.tsv": "".join(f"{ch}\t{n}\n" for ch, n in ROWS),
    "wide.csv": "y1;y2;y3;y4;Freq\n" + "".join(f"{';'.join(ch)};{n}\n" for ch, n in ROWS),
    "numbers.csv": "1,2,3,4,count\n" + "".join(f"{','.join(ch)},{n}\n" for ch, n in ROWS),
    "headless.csv": "".join(f"{';'.join(ch)};{n}\n" for ch, n in ROWS),
    "blanks.csv": "t1,t2,t3,t4,freq\n" + "".join(f"{','.join(ch).replace('0', '')},{n}\n" for ch, n in ROWS),
    "titled.csv": "Field season, all plots\n\n,ch,,freq\n" + "".join(f", {ch} ,, {n}\n,,,\n" for ch, n in ROWS),
    "long.csv": "ID,Occasion,State,freq\n"
    + "".join(f"{i},{t},{s},{n}\n" for i, (ch, n) in enumerate(ROWS) for t, s in enumerate(ch, 1)),
    "captures.csv": "id,occasion,freq\n"
    + "".join(f"{i},{t},{n}\n" for i, (ch, n) in enumerate(ROWS) for t, s in enumerate(ch, 1) if s == "1"),
}


def table(frame, *names):
    return crgof.to_strings(frame).select("ch", *names).rows()
