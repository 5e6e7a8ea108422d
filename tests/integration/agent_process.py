"""`hankelwatch run` as a real process."""

import os
import signal
import subprocess
import sys
from http.client import HTTPConnection, HTTPException

from prometheus_client.parser import text_string_to_metric_families

from tests.integration.waiting import PATIENCE, reserve_port, wait_until


class AgentProcess:
    """Runs `config` (TOML) in `folder`.

    The state folder, the broker's address and the HTTP port go in by the environment, so a config
    needs only its monitors. A `url` of None leaves the address to the config.
    """

    def __init__(self, folder, url, config, *arguments, env=None):
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.state_dir = folder, folder / "state"
        self.config_file = folder / "hankelwatch.toml"
        self.config_file.write_text(config)
        self.port = reserve_port()
        self.process = None
        self._arguments = arguments
        self._log = folder / "agent.log"
        self._env = {
            **{key: value for key, value in os.environ.items() if "HANKELWATCH" not in key},
            "HANKELWATCH_STATE_DIR": str(self.state_dir),
            "HANKELWATCH_METRICS__LISTEN": f"127.0.0.1:{self.port}",
            **({"HANKELWATCH_BROKER__URL": url} if url else {}),
            **(env or {}),
        }

    def start(self):
        command = [sys.executable, "-m", "hankelwatch", "run", "--config", self.config_file]
        with self._log.open("a") as log:
            self.process = subprocess.Popen(
                [*command, *self._arguments], cwd=self.folder, env=self._env, stdout=log, stderr=log
            )
        return self

    def stop(self):
        """Send SIGTERM, and return the exit status."""
        self.process.terminate()
        return self.process.wait(PATIENCE)

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def reload(self, config):
        self.config_file.write_text(config)
        self.process.send_signal(signal.SIGHUP)

    def log(self):
        """Everything printed, over all starts."""
        return self._log.read_text(errors="replace")

    def get(self, path):
        """Return the HTTP status and body; (None, "") if nothing answers."""
        connection = HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE)
        try:
            connection.request("GET", path)
            response = connection.getresponse()
            return response.status, response.read().decode()
        except (OSError, HTTPException):
            return None, ""
        finally:
            connection.close()

    def metric(self, name, **labels):
        """Return the sum of the series that have these labels; 0 if there are none."""
        lines = [line for line in self.get("/metrics")[1].split("\n") if line.startswith(name)]
        return sum(
            sample.value
            for family in text_string_to_metric_families("\n".join(lines))
            for sample in family.samples
            if sample.name == name and labels.items() <= sample.labels.items()
        )

    def wait_until(self, condition, what="the condition", timeout=PATIENCE):
        """Like waiting.wait_until, but it shows the log, and gives up if the agent has ended."""

        def check():
            running = self.process.poll() is None
            result = condition()
            assert result or running, f"the agent ended before {what}:\n{self.log()}"
            return result

        return wait_until(check, lambda: f"{what}:\n{self.log()[-4000:]}", timeout)

    def wait_for_log(self, text):
        self.wait_until(lambda: text in self.log(), f"{text!r} in the log")

    def wait_connected(self):
        self.wait_until(lambda: self.metric("hankelwatch_broker_connected"), "a connection")
        return self
