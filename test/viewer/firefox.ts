// Drives the system's Firefox over Marionette, its own protocol. Playwright needs commands that the ESR lacks.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, readFileSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { folder } from './support.js';

/** Each message is its length in bytes, a colon, and JSON. */
async function* messagesOf(socket) {
  let pending = Buffer.alloc(0);
  for await (const bytes of socket) {
    pending = Buffer.concat([pending, bytes]);
    for (let colon = pending.indexOf(':'); colon > 0; colon = pending.indexOf(':')) {
      const end = colon + 1 + Number(pending.subarray(0, colon));
      if (end > pending.length) break;
      yield JSON.parse(pending.subarray(colon + 1, end));
      pending = pending.subarray(end);
    }
  }
}

/** Starts it, offline, until the test ends. Gives a function that sends a WebDriver command and gives its value. */
export async function launchFirefox(program) {
  const profile = mkdtempSync(join(folder, 'firefox-'));
  writeFileSync(join(profile, 'user.js'), 'user_pref("marionette.port", 0);\n');
  const flags = ['--headless', '--offline', '--marionette', '--no-remote', '--profile', profile];
  const child = spawn(program, flags, { stdio: 'ignore', env: { ...process.env, HOME: profile } });
  const exited = once(child, 'exit');
  onTestFinished(async () => {
    child.kill();
    await exited;
  });
  const portFile = join(profile, 'MarionetteActivePort');
  const port = () => (existsSync(portFile) ? Number(readFileSync(portFile, 'utf8')) : 0);
  await expect.poll(port, { timeout: 120_000 }).toBeGreaterThan(0);
  const socket = connect(port(), '127.0.0.1');
  onTestFinished(() => socket.destroy());
  const messages = messagesOf(socket);
  await messages.next();
  let lastId = 0;
  const send = async (command, parameters = {}) => {
    const text = JSON.stringify([0, ++lastId, `WebDriver:${command}`, parameters]);
    socket.write(`${Buffer.byteLength(text)}:${text}`);
    const [, , error, result] = (await messages.next()).value;
    if (error) throw new Error(`${command}: ${error.message}`);
    return result?.value;
  };
  await send('NewSession');
  return send;
}
