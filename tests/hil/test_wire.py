from fuzzing import build_rig_fuzzer, fuzz_link, fuzz_rig

from bms_host.bench.wire import Decoder, encode


def test_the_crc_is_ccitt_false():
    assert encode(b"123456789") == b"$123456789*29B1\n"  # The catalogue's check value.


def test_negative_and_extreme_values_survive_however_the_bytes_arrive():
    numbers = [0, -1, 2**31 - 1, -(2**31), 2**32 - 1, -(2**63)]
    decoder, data = Decoder(), b"junk$SAM" + encode(b"SAMPLE", *numbers)
    assert [line for byte in data for line in decoder.feed(bytes([byte]))] == [(b"SAMPLE", numbers)]


def test_no_single_changed_byte_gets_through():
    line = encode(b"SAMPLE", 12, 3400, -5, -1000000, 3700000, 25000, 0, 1)
    for at in range(len(line) - 1):
        for flip in range(1, 256):
            assert Decoder().feed(line[:at] + bytes([line[at] ^ flip]) + line[at + 1 :]) == []


def test_the_rig_survives_random_bytes_under_the_sanitizers(tmp_path):
    program = build_rig_fuzzer(tmp_path)
    lines = [line for seed in range(10) for line in fuzz_rig(program, seed)]
    assert {name for name, _ in lines} == {b"HELLO", b"ACK", b"CAL", b"SAMPLE"}


def test_the_host_survives_random_bytes_and_wild_values():
    assert sum(fuzz_link(seed) for seed in range(60)) > 600
