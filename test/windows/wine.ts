import { spawnSync } from 'node:child_process';
import { closeSync, existsSync, mkdirSync, mkdtempSync, openSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { cli, need, needProgram, root } from '../needs.js';
import { driverEnvironment } from '../vulkan/drivers.js';

const lock = join(root, '.cache/wine.lock');

/** A path of this machine as a Windows program sees it. */
export const windowsPath = (path) => `Z:${path.replaceAll('/', '\\')}`;

/** An empty folder, and a way to run Windows programs in it. */
export function givenWine(context) {
  const wine = needProgram(context, 'wine', 'wine64');
  const scratch = mkdtempSync(join(tmpdir(), 'vkledger-wine-'));
  context.onTestFinished(() => rmSync(scratch, { recursive: true, force: true }));
  const folder = join(scratch, 'work');
  mkdirSync(folder);
  mkdirSync(dirname(lock), { recursive: true });
  const environment = {
    ...process.env,
    WINEPREFIX: join(root, '.cache/wine'),
    WINEDEBUG: '-all',
    // Wine would offer to fetch .NET and a browser engine, and open a debugger on a crash.
    WINEDLLOVERRIDES: 'mscoree,mshtml,winedbg.exe=d',
    // Wine 8 says that it is Windows 7, which Node refuses.
    NODE_SKIP_PLATFORM_CHECK: '1',
    LC_ALL: 'C.UTF-8',
  };
  /** `before` is the command that starts Wine. */
  function run(program, args = [], { env = {}, before = ['flock', '--shared', '--close', lock] } = {}) {
    // Node for Windows cannot use a pipe of this system as a standard stream.
    const paths = ['stdout', 'stderr'].map((name) => join(scratch, name));
    const outputs = paths.map((path) => openSync(path, 'w'));
    const [command, ...rest] = [...before, wine, program, ...args];
    const options = { cwd: folder, env: { ...environment, ...env }, stdio: ['ignore', ...outputs], timeout: 150_000 };
    const { status } = spawnSync(command, rest, options);
    for (const output of outputs) closeSync(output);
    const [stdout, stderr] = paths.map((path) => readFileSync(path, 'utf8'));
    return { status, stdout, stderr };
  }
  return { folder, path: (name) => join(folder, name), run };
}

/** The options of a run that uses Vulkan: Wine passes it on to this machine's lavapipe, and only with a display. */
export function onWindowsVulkan(context) {
  // A Wine session keeps the display that it began with, so this run waits until it can begin its own.
  const alone = ['flock', '--close', lock, 'sh', '-c', 'wineserver --wait && exec "$@"', 'sh'];
  return { before: [...alone, needProgram(context, 'xvfb-run'), '-a'], env: driverEnvironment(context) };
}

/** The same, with Node for Windows and the built package. */
export function givenWindowsNode(context) {
  const executable = join(root, '.cache/windows-node/node.exe');
  need(context, existsSync(executable), "conda-forge's Node for Windows (see .ci/run)");
  need(context, existsSync(join(root, 'node_modules/@koromix/koffi-win32-x64')), 'koffi for Windows (see .ci/run)');
  const wine = givenWine(context);
  const node = (args, options) => wine.run(executable, args, options);
  return {
    ...wine,
    executable: windowsPath(executable),
    node,
    vkledger: (...args) => node([windowsPath(cli), ...args]),
    /** Runs a module, in which `vkledger`, `vkledger/replay` and so on are the built package. */
    script(source, options) {
      const { exports } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
      const located = source.replace(/(['"])vkledger(\/\w+)?\1/g, (_, _quote, entry = '') =>
        JSON.stringify(`file:///Z:${join(root, exports[`.${entry}`].default)}`),
      );
      writeFileSync(wine.path('script.mjs'), located);
      return node(['script.mjs'], options);
    },
  };
}
