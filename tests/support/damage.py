def damaged(data, chance, inserts=()):
    """The bytes with a few random changes, cuts, repeats and insertions."""
    data = bytearray(data)
    for _ in range(chance.choice([1, 1, 2, 4])):
        start = chance.randrange(len(data) + 1)
        end = start + chance.choice([0, 1, 1, 2, 8, len(data)])
        choices = [b"", chance.randbytes(1), chance.randbytes(min(end - start, 8)), data[start:end] * 2]
        data[start:end] = chance.choice([*choices, *chance.sample(inserts, min(3, len(inserts)))])
    return bytes(data)
