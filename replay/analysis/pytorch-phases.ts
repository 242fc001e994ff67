// What a PyTorch program was doing when it made a tensor, as far as the stack tells.
import type { Stack, StackFrame } from '../trace/stack.js';

/** `model` is building or loading one. */
export type Phase = 'forward' | 'backward' | 'optimizer' | 'model';

const backwardFunctions = /^(backward$|_engine_run_backward$|unpack_hook$|torch::autograd::Engine::)/;
const modelFunctions = /^(__init__|_apply|load_state_dict|from_pretrained)$/;

/** True for the `forward` of a module. */
export const isForward = (frame: StackFrame): boolean =>
  frame.function === 'forward' || frame.function === '_call_impl';

function phaseOfFrame(frame: StackFrame): Phase | undefined {
  if (isForward(frame)) return 'forward';
  if (/[\\/]torch[\\/]optim[\\/]/.test(frame.file ?? '')) return 'optimizer';
  return undefined;
}

const phases = new WeakMap<Stack, Phase | undefined>();

/** The innermost counts, as an optimizer may run the forward pass. But one that a backward pass repeats is part of that. */
export function phaseOf(stack: Stack): Phase | undefined {
  if (!phases.has(stack)) {
    const calls = (names: RegExp): boolean => stack.some((frame) => names.test(frame.function ?? ''));
    const innermost = calls(backwardFunctions) ? 'backward' : stack.map(phaseOfFrame).find(Boolean);
    phases.set(stack, innermost ?? (calls(modelFunctions) ? 'model' : undefined));
  }
  return phases.get(stack);
}
