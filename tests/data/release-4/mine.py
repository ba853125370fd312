import gymnasium


def rule(scenario, steps):
    env = gymnasium.make(
        "RemoteActuation-v0", scenario=scenario, observation="one_hot", queue_limit=8
    )
    policy = lambda seen: (seen[..., 0] != seen[..., 2]) & (seen[..., 4] < scenario.budget)
    policy.observation_space = env.observation_space
    return policy


def stock(scenario, steps):
    from stable_baselines3 import PPO

    env = gymnasium.make(
        "RemoteActuation-v0", scenario=scenario, observation="one_hot", queue_limit=8
    )
    arguments = {"n_steps": 64, "learning_rate": 0.01, "policy_kwargs": {"net_arch": [4]}}
    return PPO("MlpPolicy", env, seed=0, **arguments).learn(steps)
