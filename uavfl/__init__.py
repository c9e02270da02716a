"""uavfl"""
