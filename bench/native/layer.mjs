// What the layer costs a program, beside GFXReconstruct.
import { execFileSync, spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { listVulkanDevices } from 'vkledger/vulkan';
import { captureEnvironment, isLayerMissing } from '../../dist/replay/import/gfxreconstruct/layer.js';
import { compileLayer } from '../../dist/replay/record/native/compile.js';
import { layerEnvironment } from '../../dist/replay/record/native/environment.js';
import { findLayer } from '../../dist/replay/record/native/find-layer.js';
import { onDisplay, realPrograms } from '../../test/native/layer/real-programs.mjs';
import { median, printHead, printRow, times } from '../report.mjs';

const root = fileURLToPath(new URL('../..', import.meta.url));
const conda = process.env.VKLEDGER_CONDA ?? join(root, '.cache/conda');
const rounds = 7;

export function benchLayer({ vma }) {
  const folder = mkdtempSync(join(tmpdir(), 'vkledger-bench-'));
  const build = (compiler, source, ...flags) => {
    const program = join(folder, compiler);
    execFileSync(compiler, ['-O2', '-g', '-w', ...flags, join(root, source), '-o', program, '-pthread', '-lvulkan']);
    return program;
  };
  try {
    const engine = vma && build('g++', 'test/native/programs/vma-threads.cpp', '-DNDEBUG', `-I${conda}/include/vma`);
    benchCalls(folder, {
      'create, query, bind and destroy': [build('gcc', 'bench/native/layer-calls.c'), 150_000],
      ...(engine && {
        'VMA, 1,000 live': [engine, 1, 150_000, 1000],
        'VMA, 20,000 live': [engine, 1, 150_000, 20_000],
        'VMA, 4 threads with 5,000 live each': [engine, 4, 37_500, 5000],
      }),
    });
    if (engine && !isLayerMissing()) benchRecord(folder, [engine, 1, 150_000, 1000]);
    benchRealPrograms(folder);
  } finally {
    rmSync(folder, { recursive: true });
  }
}

/** Runs a command in an empty folder. Gives the number that it printed, its whole CPU time, and the bytes that it left. */
function run(folder, command, environment) {
  const cwd = join(folder, 'run');
  rmSync(cwd, { recursive: true, force: true });
  mkdirSync(cwd);
  const options = { cwd, env: environment(join(cwd, 'output')), encoding: 'utf8', stdio: ['ignore', 'pipe', 'pipe'] };
  const stdout = execFileSync('bash', ['-c', '"$@" && times', 'bash', ...command.map(String)], options);
  const [user, system] = [...stdout.matchAll(/(\d+)m([\d.]+)s/g)].slice(-2).map(([, m, s]) => 60 * m + Number(s));
  const bytes = readdirSync(cwd).reduce((sum, name) => sum + statSync(join(cwd, name)).size, 0);
  return { cwd, printed: Number.parseFloat(stdout), seconds: user + system, bytes };
}

const unrecorded = () => process.env;
const megabytes = (bytes) => `${(bytes / 1e6).toFixed(1)} MB`;

function benchCalls(folder, cases) {
  const layer = findLayer();
  const recorded = (flight) => (output) => layerEnvironment(layer, { output, flight });
  const title = `150,000 buffers: the loop's CPU time (and the whole process's), as medians of ${rounds} rounds' ratios`;
  printHead(title, 'program', 'unrecorded', 'layer', 'its file', 'flight of 4 MiB', 'GFXReconstruct', 'its file');
  for (const [name, command] of Object.entries(cases)) {
    const ways = [unrecorded, recorded(), recorded(2 ** 22)];
    const runs = Array.from({ length: rounds }, () => ways.map((way) => run(folder, command, way)));
    const [bare, whole] = ['printed', 'seconds'].map((key) => median(runs.map(([first]) => first[key])));
    const ratio = (index, key) => times(median(runs.map((round) => round[index][key] / round[0][key])));
    const both = (index) => `${ratio(index, 'printed')} (${ratio(index, 'seconds')})`;
    const capture = isLayerMissing() ? undefined : run(folder, command, captureEnvironment);
    const theirs = capture ? [times(capture.printed / bare), megabytes(capture.bytes)] : ['', ''];
    const unrecordedTime = `${bare.toFixed(0)} ms (${(1000 * whole).toFixed(0)})`;
    printRow(name, unrecordedTime, both(1), megabytes(runs[0][1].bytes), both(2), ...theirs);
  }
}

function benchRecord(folder, command) {
  const record = [process.execPath, join(root, 'dist/cli/vkledger.js'), 'record', '-o', 'game.vkl'];
  const time = (...flags) => run(folder, [...record, ...flags, '--', ...command], unrecorded).seconds;
  const [before, theirs, ...after] = [time(), time('--gfxreconstruct'), time(), time()];
  const ours = median([before, ...after]);
  printHead('CPU time of all of `vkledger record`, on VMA with 1,000 live', 'layer', 'GFXReconstruct', 'ratio');
  printRow(`${ours.toFixed(2)} s`, `${theirs.toFixed(2)} s`, times(ours / theirs));
}

function benchRealPrograms(folder) {
  const layer = join(folder, 'timed');
  const flags = [join(root, 'bench/native/layer-timer.c'), '-Wl,--wrap=lock,--wrap=unlock'];
  const problem = compileLayer('linux', layer, { flags });
  if (problem) throw new Error(problem);
  printHead('CPU time of real programs, 100 frames of each scene', 'program', 'in all', 'in the layer', 'share');
  for (const [name, command] of Object.entries(realPrograms(100, listVulkanDevices()[0].name))) {
    if (spawnSync('which', ['xvfb-run', name]).status !== 0) continue;
    const environment = (output) => layerEnvironment(layer, { output });
    const { cwd } = run(folder, [...onDisplay, ...command], environment);
    const [inside, all] = readFileSync(join(cwd, 'times.txt'), 'utf8').split(' ').map(Number);
    printRow(name, `${all.toFixed(0)} ms`, `${inside.toFixed(1)} ms`, `${((100 * inside) / all).toFixed(2)}%`);
  }
}
