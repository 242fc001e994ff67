import { onDawn } from '../webgpu/harness/index.js';
import { webGpuSweepCases } from './sweep-webgpu-cases.js';

webGpuSweepCases(onDawn);
