"""A child holds nothing of its parent's stations and masters, and keeps all of its own."""

import os
import pty
import socket

import pytest
from conftest import eventually

import bitbus

PARENT = """
import multiprocessing, socket, subprocess

def child():
    touch("born")
    wait_for("end")

if __name__ == "__main__":
    station.start()
    master = bitbus.Master({serial!r}, dir="lab", http="127.0.0.1:{http}")
    wait_for("connected")
    {birth}
    wait_for("close")
    bitbus.close_all()
    touch("closed")
    time.sleep(60)
"""

BIRTHS = {
    "os.fork": "os.fork() or os._exit(child() or 0)",
    "subprocess": "subprocess.Popen([sys.executable, '-c', 'import script; script.child()'])",
} | {
    method: f"multiprocessing.get_context({method!r}).Process(target=child).start()"
    for method in ("fork", "spawn", "forkserver")
}


@pytest.mark.parametrize("ending", ["close", "kill"])
@pytest.mark.parametrize("birth", BIRTHS)
def test_a_restart_succeeds_while_a_child_lives(bench, reserve_port, birth, ending):
    far, near = pty.openpty()
    serial = f"serial:{os.ttyname(near)}"
    http = reserve_port()
    script = PARENT.format(serial=serial, http=http, birth=BIRTHS[birth])
    process = bench.start(script, {"dir": "bench"})

    try:
        connection = eventually(lambda: connect(bench.port))
        bench.touch("connected")
        bench.wait_for("born")
        if ending == "kill":
            process.kill()
            process.wait()
        else:
            bench.touch("close")
            bench.wait_for("closed")

        # The connection ends, by a reset or in order. If the child held it, this would time out.
        with connection, pytest.raises(ConnectionError):
            connection.recv(1)
            raise ConnectionResetError

        bitbus.Station(27, bench.line, dir=bench.folder / "bench").start()
        # A pty that was left exclusive admits only root.
        line = serial if ending == "close" or os.geteuid() == 0 else bitbus.SimBus()
        bitbus.Master(line, dir=bench.folder / "lab", http=f"127.0.0.1:{http}").close()
    finally:
        bench.touch("end")
        os.close(far)
        os.close(near)


def connect(port):
    try:
        return socket.create_connection(("127.0.0.1", port), timeout=20)
    except ConnectionRefusedError:
        return None


def test_a_child_keeps_its_own_files_and_its_end_does_not_affect_its_parent(bench):
    process = bench.start("""
        import fcntl, multiprocessing, select, socket
        before = open("before", "w")
        station.start()
        after = open("after", "w")
        fcntl.flock(after, fcntl.LOCK_EX)
        near, far = socket.socketpair()
        watcher = select.epoll()
        watcher.register(far, select.EPOLLIN | select.EPOLLET)

        def child():
            for file in before, after:
                print("child", file=file, flush=True)
            print("printed", flush=True)
            far.send(b"sent")
            time.sleep(60)

        output.write(True)
        worker = multiprocessing.get_context("fork").Process(target=child)
        worker.start()
        print(near.recv(4).decode())
        worker.terminate()
        worker.join()
        time.sleep(1.5)
        print(open("before").read().strip(), open("after").read().strip(), output.value)
    """)
    assert process.communicate(timeout=30)[0] == "printed\nsent\nchild child True\n"
    assert bench.told == ["on", "off"]
